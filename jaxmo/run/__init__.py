"""Running an algorithm: compiled around a JAX function, or by ask and tell around anything else."""

DEFAULTS = dict(length=0.0, length_sd=1.2, bend_sd=1.0, bend_mean=0.0, noise=-12.0, noise_sd=4.0, margin=0.2, margin_far=1.0, far=0.25, observed=0.0, widen=1.0, fail_power=2.0, tie=0.3, skew_cost=0.3, n_fit=4, rounds=10, explore=4, small=-6.0, censor=0.0, con_widen=1.0)
K = dict(DEFAULTS)

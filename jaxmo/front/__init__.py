"""What a user does with a front: refine it, and pick a design."""

"""The scheduler's half of a gradient method: boost → smooth → step → prox."""

"""The learner `value`: fitted value iteration on the worth of stored energy."""

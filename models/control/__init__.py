"""From a plan to a bill: the rule that a step carries, a plant that follows it, and what its meters cost."""

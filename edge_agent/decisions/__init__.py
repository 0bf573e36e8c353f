"""From a remaining-life distribution and costs to an action and its timing."""

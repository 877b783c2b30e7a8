"""From a launch file to a plan: the tree, each observer's model, and the links between them."""

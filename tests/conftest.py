from tiersense.nodes.tuning import tune

tune()

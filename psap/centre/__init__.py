"""A running PSAP as one node of a centre. `node.Node` joins the parts; the SQL is in `psap.store.shared`."""

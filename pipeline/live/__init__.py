"""Running an estimator on an OPC UA server, and playing a model as one."""

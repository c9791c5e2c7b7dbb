"""One module for each operator: picks sampler and test, and shares out the error."""

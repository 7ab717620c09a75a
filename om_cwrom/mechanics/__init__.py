"""All that depends on the dimension: elements, the stress measure, rigid motions and port frames."""

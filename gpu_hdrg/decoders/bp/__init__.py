"""`bp`: belief propagation over Z_dim, and then clusters that grow until they are neutral."""

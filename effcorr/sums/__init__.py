"""Running sums over events: the kernels that fill them, and the state that holds, merges and stores them."""

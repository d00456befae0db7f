// Package pool finds the mix of two classes of batch task that empties a pool of them soonest.
//
// A task visits each resource once, in order, and shares it equally with the others there. Its
// demand at each is exponential. Only so many tasks run at once, and the mix says how many of those
// places go to each class. When a class has no tasks left to start, its places go to the other.
// Times are in whatever unit the demands are.
//
// The model is that of Cerotti et al., "Optimal population mix in pool
// depletion systems with two-class workload".
//
// # The formulas
//
// The paper's footnote's test for a bottleneck switch is too narrow: there is one whenever the classes'
// bottlenecks differ. For its System 1 at β = 0.6, the paper has the least time at α = 0.90; the exact chain
// is still falling there (76.52, and 76.34 at 0.95).
package pool

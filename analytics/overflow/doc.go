// Package overflow predicts who is turned away when a group of hosts fills up.
//
// New jobs queue at an allocator, which looks for a host. A running job forks secondary tasks. One
// that finds its host full goes back to the allocator as an overflow task, in a queue of its own.
// Overflow tasks go first, either always or once more than a threshold of them wait. The allocator
// and one host are each a Markov chain, and Solve finds the point where the two agree.
//
// The model is that of Khojasteh, Mišić and Mišić, "Prioritization of Overflow Tasks to Improve
// Performance of Mobile Cloud". docs/overflow.md lists the readings chosen where its text is silent.
package overflow

// Package overflow predicts who is turned away when a group of hosts fills up.
//
// New jobs queue at an allocator, which looks for a host. A running job forks secondary tasks. One
// that finds its host full goes back to the allocator as an overflow task, in a queue of its own.
// Overflow tasks go first, either always or once more than a threshold of them wait. The allocator
// and one host are each a Markov chain, and Solve finds the point where the two agree.
//
// The model is that of Khojasteh, Mišić and Mišić, "Prioritization of Overflow Tasks to Improve
// Performance of Mobile Cloud".
//
// # Readings of the paper
//
// The chains are built from its text, without its diagrams. Items 4, 5, 9 and 12 depart from the letter of
// the text.
//
//  1. μ and d are rates, as the equations use them, though its table calls them times.
//  2. β, φ, λci and d have no values there. The command's defaults are ours.
//  3. At or under the threshold, each lookup picks a queue in proportion to the arrival rates. An empty queue
//     is never picked. A failed lookup is tried again, unless that queue is full.
//  4. A rejected task leaves its queue after the clean-up. The text returns to the full state, which would
//     reject nobody. Meanwhile tasks still join the other queue.
//  5. Blocking and rejection are shares of each class's own arrivals, from the chain's flows. Equations 1, 2,
//     4 and 5 add the classes together, and scale rejection by a ratio of rates that is already in the
//     state's probability.
//  6. A host has a queue of Lq and starts one job at a time. c/2 is rounded down, and job slots never exceed
//     m.
//  7. Each job's forks are binomial (equation 9), independent of all else, from its start to its end.
//     Equation 12 is then one number: P(forks ≥ their mean) / P(forks ≥ 1).
//  8. A host is unavailable (equation 13) when its queue is full or its jobs, however many, want more than
//     the other slots.
//  9. Equation 6 is the rate that a host *accepts*: a job that one host refuses is offered to another. Read
//     as the rate offered, it lets hosts drop most jobs while the allocator reports no loss.
//  10. Equation 16 is a probability. The overflow rate is that times the forks a second on all hosts. Its two
//     loads are the jobs offered to a host and the forks of all its jobs.
//  11. A placed overflow task adds no load to its new host, since equations 6 and 16 have no term for it.
//  12. The fixed point is found by bracketing, to a relative 1e-9, in place of Algorithm 2's plain iteration.
//  13. Delay is by Little's law. Utilization is the slots in use, by jobs and forks, over m.
//
// These are the paper's trends, and what 'rtdstune analyze figures' shows of each:
//
//   - Blocking of new jobs rises with the rate, the run time and L: appears.
//   - Overflow tasks are blocked far less: appears.
//   - A threshold lowers the blocking of new jobs: appears, but rejection rises by as much: total loss is set
//     by the hosts' capacity.
//   - The classes' blocking converges as Tr nears Lq: appears, nearly all in the last step.
//   - A threshold lowers delay: only by a few percent, for new jobs under overload. Overflow tasks then wait
//     tens of seconds in place of 0.2 s.
//   - No saturation up to 1,300 jobs a minute; delay and utilization about linear: does not appear: 300 job
//     slots carry about 290 one-minute jobs a minute.
//   - Full priority lowers utilization: does not appear.
package overflow

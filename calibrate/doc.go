// Package calibrate finds the CPU time that a service needs for a request, and keeps it as a [Profile].
//
// [Run] changes no setting. Its steps are:
//
//  1. Requests go one after another, to warm the service up and find what it can take under its budget.
//  2. The service is left idle: for 2 s in a cgroup, and for up to 30% of the time under xl, which
//     rounds CPU time to 0.1 s.
//  3. Poisson load comes at 20%, 35% and 50% of that capacity, in rounds. It uses one connection, so
//     each request is alone in the service.
//  4. The mean and the idle use are the coefficients of CPU time on requests and on elapsed time, by
//     generalised least squares. The interval allows for chance, uneven background work and rounding.
//  5. The distribution comes from each request's own CPU time. A cgroup's is read after each reply. A
//     guest's is worked out from when the request came and went, by replaying the deferrable server with
//     the budget in force. The phase of its periods is the one that puts no reply in a spell without budget.
//  6. The network delay is the latency that CPU time and throttling do not explain.
//  7. Bursts of four requests show whether the service works on several at once, or batches its replies.
//  8. The self-check sends 60% load with requests overlapping, and compares their latency with the
//     profile's prediction for the same arrivals.
package calibrate

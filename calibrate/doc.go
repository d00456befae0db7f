// Package calibrate finds the CPU time that a service needs for a request, and keeps it as a [Profile].
//
// [Run] leaves the service idle for a while, and then sends it Poisson load at three low rates over
// one connection, so that each request is alone in the service. The mean comes from regressing the
// host's count of CPU time on requests and elapsed time. The shape comes from each request's own CPU
// time, read from a cgroup or worked out from its latency and the budget in force. No setting is changed.
package calibrate

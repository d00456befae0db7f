// Package calibrate finds the CPU time that a service needs for a request, and keeps it as a [Profile].
package calibrate

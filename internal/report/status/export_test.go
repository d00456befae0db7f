package status

// NewNamedServer is NewServer on a machine of the given name.
var NewNamedServer = newServer

const (
	MaxConnections = maxConnections
	CardsPerPage   = cardsPerPage
)

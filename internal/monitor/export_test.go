package monitor

// The tests run workers through package topology, which imports this one, so they stand outside it.
type (
	Overview      = overview
	Quad          = quad
	Support       = support
	SubjectAnswer = subjectAnswer
)

package te

// The figures behind a [Comparison].
type (
	Figures = comparison
	Outcome = outcome
)

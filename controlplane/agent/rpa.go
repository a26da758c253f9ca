package agent

import (
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/rpa"
)

// The values of the RPA methods, which are those of the gNMI API.
type (
	// RPA is a document in force, with its revision and what its statements are doing.
	RPA = agentapi.RPA
	// RPAOptions ask for a dry run, or for a revision to be checked first.
	RPAOptions = agentapi.RPAOptions
	// RPAResult is the revision in force afterwards, the warnings, and what a dry run found.
	RPAResult = agentapi.RPAResult
)

// ApplyRPA adds a document, or replaces the one of its name. When it returns,
// the document is on disk and BGP has decided by it; after an error nothing has
// changed. A document that is already in force keeps its revision.
func (a *Agent) ApplyRPA(d rpa.Document, options RPAOptions) (RPAResult, error) {
	return a.rpas.Apply(d, options)
}

// RemoveRPA removes a document, with the promises of [Agent.ApplyRPA].
func (a *Agent) RemoveRPA(name string, options RPAOptions) (RPAResult, error) {
	return a.rpas.Remove(name, options)
}

// RPAs lists the documents in force, by name.
func (a *Agent) RPAs() []RPA { return a.rpas.List() }

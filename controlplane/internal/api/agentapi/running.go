package agentapi

import "regexp"

// The branches that a snapshot and a rollout's gates read. No wildcard leads to them.
const (
	RunningPath  = "running/file"  // File, by name
	PrefixesPath = "prefixes/page" // []netip.Prefix, by number: those of BGP that the switch holds
)

// OwnFile names the agent's file among its running ones.
const OwnFile = "agent.yaml"

// FilesFolder is where that file looks for the others, beside its own folder.
const FilesFolder = "files"

// MaxFileBytes keeps a file within one message.
const MaxFileBytes = 2 << 20

// FileName is the form of the names of the others: a digest, so that switches share them, and an ending.
var FileName = regexp.MustCompile(`^[0-9a-f]{24}(\.[a-z0-9]{1,8})?$`)

// File is the agent's file as it is in force, or one that it names.
type File struct {
	Name string `json:"name"`
	Data []byte `json:"data,omitempty"`
	// Problem says why there is no data.
	Problem string `json:"problem,omitempty"`
}

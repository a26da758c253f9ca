package attr

import "github.com/headgate/headgate/internal/pathattr"

// These live outside the control plane, since RPAs match on them too.
type (
	// ASN is an autonomous system number.
	ASN = pathattr.ASN
	// Bandwidth is a link bandwidth in bytes a second.
	Bandwidth = pathattr.Bandwidth
	// Communities holds a route's communities of each kind.
	Communities = pathattr.Communities
	// Community is a standard, extended or large community.
	Community = pathattr.Community
	// CommunityKind tells those three apart.
	CommunityKind = pathattr.CommunityKind
	// Origin is the ORIGIN attribute.
	Origin = pathattr.Origin
	// Path is an AS_PATH.
	Path = pathattr.Path
)

// Their constants.
const (
	ASTrans           = pathattr.ASTrans
	SegmentSet        = pathattr.SegmentSet
	SegmentSequence   = pathattr.SegmentSequence
	Mbps              = pathattr.Mbps
	Gbps              = pathattr.Gbps
	IGP               = pathattr.IGP
	EGP               = pathattr.EGP
	Incomplete        = pathattr.Incomplete
	Standard          = pathattr.Standard
	Extended          = pathattr.Extended
	Large             = pathattr.Large
	GracefulShutdown  = pathattr.GracefulShutdown
	LLGRStale         = pathattr.LLGRStale
	NoLLGR            = pathattr.NoLLGR
	NoExport          = pathattr.NoExport
	NoAdvertise       = pathattr.NoAdvertise
	NoExportSubconfed = pathattr.NoExportSubconfed
)

// Sequence returns the path through the given ASNs, nearest first.
func Sequence(asns ...ASN) Path { return pathattr.Sequence(asns...) }

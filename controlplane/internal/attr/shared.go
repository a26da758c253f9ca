package attr

import "github.com/headgate/headgate/internal/pathattr"

// The values that RPAs match on too, and which therefore live outside the control plane.
type (
	ASN           = pathattr.ASN
	Bandwidth     = pathattr.Bandwidth
	Communities   = pathattr.Communities
	Community     = pathattr.Community
	CommunityKind = pathattr.CommunityKind
	Origin        = pathattr.Origin
	Path          = pathattr.Path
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

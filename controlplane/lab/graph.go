package lab

import (
	"io"

	"github.com/headgate/headgate/controlplane/internal/fabric/drawing"
)

// WriteSVG draws the topology, as an image that loads nothing.
func (s *Scenario) WriteSVG(w io.Writer) error { return drawing.SVG(w, s.file.Name, s.file.Topology) }

// WriteDOT writes the topology for Graphviz.
func (s *Scenario) WriteDOT(w io.Writer) error { return drawing.DOT(w, s.file.Name, s.file.Topology) }

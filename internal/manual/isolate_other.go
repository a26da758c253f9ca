//go:build !linux

package manual

import (
	"errors"
	"testing"
)

// Isolate fails, since only Linux has network namespaces.
func Isolate(*testing.T, func()) error { return errors.ErrUnsupported }

//go:build !linux

package lab

import "errors"

func newBMv2(*fabric) (backing, error) {
	return nil, errors.New("--target bmv2 needs Linux, for its network namespaces")
}

//go:build !linux

package mark

import "errors"

type kernel struct{}

var errNotLinux = errors.New("marking flows needs Linux")

func attach([]string, []band) (*kernel, error)   { return nil, errNotLinux }
func (*kernel) read() (map[cookie]record, error) { return nil, errNotLinux }
func (*kernel) close()                           {}

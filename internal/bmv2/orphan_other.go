//go:build !linux

package bmv2

import "syscall"

// DiesWithParent has a process killed when this one ends, where the system can.
func DiesWithParent() *syscall.SysProcAttr { return nil }

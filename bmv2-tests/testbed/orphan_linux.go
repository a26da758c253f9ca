package testbed

import "syscall"

// diesWithTest keeps a test that crashes or times out from leaving a switch behind.
func diesWithTest() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }

package namespace

import (
	"cmp"
	"time"

	"github.com/prometheus/procfs"
)

// Usage is what a program has used so far.
type Usage struct {
	// CPU is user and system time.
	CPU time.Duration
	// PeakBytes is the most memory that has been resident.
	PeakBytes uint64
}

// Usage measures the program itself, not the shell that it may run under.
func (p *Process) Usage() (Usage, error) {
	all, err := procfs.AllProcs()
	if err != nil {
		return Usage{}, err
	}
	pid, underShell := p.cmd.Process.Pid, p.cmd.SysProcAttr.Cloneflags != 0
	for _, proc := range all {
		stat, err := proc.Stat()
		if err == nil && (underShell && stat.PPID == pid || !underShell && stat.PID == pid) {
			status, err := proc.NewStatus()
			return Usage{time.Duration(stat.CPUTime() * float64(time.Second)), status.VmHWM}, cmp.Or(p.Err(), err)
		}
	}
	<-p.ended
	return Usage{}, p.Err()
}

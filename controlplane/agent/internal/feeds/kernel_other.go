//go:build !linux

package feeds

import "context"

func (f *feed) followKernel(context.Context) {
	f.locked(func() { f.problem = "only Linux has such tables" })
	f.log.Error("the kernel's table cannot be followed", "cause", "only Linux has such tables")
	f.replayed()
}

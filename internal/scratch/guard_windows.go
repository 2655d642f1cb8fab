package scratch

import (
	"os/exec"
	"syscall"
)

// guard does nothing on Windows, which has no shell to rely on.
type guard struct{}

func startGuard(string, syscall.Signal) (*guard, error) { return &guard{}, nil }

func (*guard) watch(int) {}

func (*guard) release() {}

func detach(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}

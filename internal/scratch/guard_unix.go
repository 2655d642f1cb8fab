//go:build unix

package scratch

import (
	"fmt"
	"io"
	"os/exec"
	"strconv"
	"sync"
	"syscall"
)

// guardScript reads process IDs until its input ends, which the kernel sees to
// however we die. Then it ends the last process and removes the directory.
const guardScript = `trap '' HUP INT TERM
pid=0
while read -r line; do pid=$line; done
if [ "$pid" != 0 ]; then
	kill -"$2" "$pid"
	for _ in 1 2 3 4 5 6 7 8 9 10; do kill -0 "$pid" || break; sleep 1; done
fi
rm -rf -- "$1"`

type guard struct {
	pids    io.Writer
	release func()
}

func startGuard(dir string, kill syscall.Signal) (*guard, error) {
	cmd := exec.Command("/bin/sh", "-c", guardScript, "quadfeed-guard", dir, strconv.Itoa(int(kill)))
	detach(cmd)
	pids, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return &guard{pids: pids, release: sync.OnceFunc(func() {
		_ = pids.Close()
		_ = cmd.Wait()
	})}, nil
}

func (g *guard) watch(pid int) { _, _ = fmt.Fprintln(g.pids, pid) }

func detach(cmd *exec.Cmd) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
}

//go:build unix

package pgserver

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"syscall"
)

const canSignal = true

// owner is the account that the server runs as. PostgreSQL refuses to run as
// root, so root borrows the account "nobody". Anyone else needs no credential.
type owner struct{ credential *syscall.Credential }

func findOwner() (owner, error) {
	if os.Geteuid() != 0 {
		return owner{}, nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return owner{}, fmt.Errorf("PostgreSQL does not run as root, so run this as an ordinary user: %w", err)
	}
	uid, uidErr := strconv.ParseInt(nobody.Uid, 10, 64) // negative on macOS
	gid, gidErr := strconv.ParseInt(nobody.Gid, 10, 64)
	return owner{&syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}, errors.Join(uidErr, gidErr)
}

func (o owner) borrowed() bool { return o.credential != nil }

func (o owner) give(path string) error {
	if !o.borrowed() {
		return nil
	}
	return os.Lchown(path, int(o.credential.Uid), int(o.credential.Gid))
}

func (o owner) runAs(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: o.credential}
}

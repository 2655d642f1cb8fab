// Package usage tells a wrong call from a failure. The command exits with 2 for the first.
package usage

import "fmt"

// Error says that an option is wrong. It names the option by its flag.
type Error struct{ error }

func (e Error) Unwrap() error { return e.error }

// Errorf formats an Error.
func Errorf(format string, args ...any) error { return Error{fmt.Errorf(format, args...)} }

// Wrap makes an Error of err, unless that is nil.
func Wrap(err error) error {
	if err == nil {
		return nil
	}
	return Error{err}
}

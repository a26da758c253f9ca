package problem

import "errors"

type inputError struct{ error }

func (e inputError) Unwrap() error { return e.error }

// BadInput marks err as the fault of what was asked for, not of the run. It passes nil through.
func BadInput(err error) error {
	if err == nil {
		return nil
	}
	return inputError{err}
}

// IsBadInput reports whether err has the mark of [BadInput].
func IsBadInput(err error) bool {
	_, marked := errors.AsType[inputError](err)
	return marked
}

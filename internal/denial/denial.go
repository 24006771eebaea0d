// Package denial is the error with which a checker denies, so that the middleware can report
// which action was denied, wherever in the app the check was made.
package denial

// An Error denies an action.
type Error struct {
	Action string

	// Err has the message, and wraps permissions.ErrNotAuthorized.
	Err error
}

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

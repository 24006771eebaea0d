// Package refuse makes errors that callers can match against those of package permissions,
// and whose messages say in their own words what was refused.
package refuse

import (
	"fmt"

	"github.com/dsauth-go/dsauth/permissions"
)

type refusal struct {
	kind    error
	message string
}

func (r refusal) Error() string { return r.message }
func (r refusal) Unwrap() error { return r.kind }

// Invalidf returns an error that wraps permissions.ErrInvalid.
func Invalidf(format string, args ...any) error {
	return refusal{permissions.ErrInvalid, fmt.Sprintf(format, args...)}
}

// Existsf returns an error that wraps permissions.ErrExists.
func Existsf(format string, args ...any) error {
	return refusal{permissions.ErrExists, fmt.Sprintf(format, args...)}
}

// NotFoundf returns an error that wraps permissions.ErrNotFound.
func NotFoundf(format string, args ...any) error {
	return refusal{permissions.ErrNotFound, fmt.Sprintf(format, args...)}
}

// NotAuthorizedf returns an error that wraps permissions.ErrNotAuthorized, and starts with its words.
func NotAuthorizedf(format string, args ...any) error {
	return fmt.Errorf("%w: %s", permissions.ErrNotAuthorized, fmt.Sprintf(format, args...))
}

package middleware

import (
	"errors"
	"net/http"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

// The challenges of RFC 6750, section 3. One for a request without a token has no error code,
// but must have some parameter.
//
//nolint:gosec // they are no credentials
const (
	challengeNoToken    = `Bearer realm="api"`
	challengeBadToken   = `Bearer error="invalid_token"`
	challengeLacksScope = `Bearer error="insufficient_scope"`
)

// challenge tells an API caller that was refused with status what is wrong with its token.
func (a *Auth) challenge(header http.Header, r *http.Request, status int, err error) {
	hasToken := web.Bearer(r) != ""
	switch {
	case status == http.StatusUnauthorized && hasToken:
		header.Set("WWW-Authenticate", challengeBadToken)
	case status == http.StatusUnauthorized:
		header.Set("WWW-Authenticate", challengeNoToken)
	case !hasToken && a.actor(r) != nil: // signed in by cookie, so no challenge applies
	case status != http.StatusForbidden, !errors.Is(err, permissions.ErrNotAuthorized), errors.Is(err, errCrossOrigin):
		// No token would help.
	case header.Get("WWW-Authenticate") != "": // the app has a challenge of its own
	case a.actor(r) == nil && !web.IsBrowser(r):
		header.Set("WWW-Authenticate", challengeNoToken)
	case hasToken:
		header.Set("WWW-Authenticate", challengeLacksScope)
	}
}

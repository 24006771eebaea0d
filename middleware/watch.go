package middleware

import (
	"context"
	"net/http"
	"time"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
)

// watchEvery leaves most of two seconds for a revocation to arrive from another instance.
const watchEvery = 250 * time.Millisecond

// WatchCredential is for streams, WebSockets and other long requests. It cancels the request's
// context within two seconds of its token or cookie being revoked or reaching the end of its lifetime,
// or of the store becoming unable to tell. [context.Cause] says which. The handler must then return.
//
// It is not a guard: put it after one. An open request is not ended by a session's idle limit.
func (a *Auth) WatchCredential(next http.Handler) http.Handler {
	mustBeHandler(next)
	return a.Authenticate(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id := a.identity(r)
		if id.text == "" {
			next.ServeHTTP(w, r)
			return
		}
		ctx, cancel := context.WithCancelCause(r.Context())
		defer cancel(nil)
		go func() { cancel(a.waitForCredentialToEnd(ctx, id)) }()

		watched := r.WithContext(ctx)
		defer removeUploads(watched, r.MultipartForm)
		defer copyPattern(r, watched)
		next.ServeHTTP(w, watched)
	}))
}

// waitForCredentialToEnd returns why the credential no longer holds, or nil once ctx is done.
func (a *Auth) waitForCredentialToEnd(ctx context.Context, id *identity) error {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
			if err := a.checkCredentialHolds(ctx, id); err != nil {
				return err
			}
		}
	}
}

func (a *Auth) checkCredentialHolds(ctx context.Context, id *identity) error {
	ctx, cancel := context.WithTimeout(ctx, 1500*time.Millisecond) // a store that hangs cannot tell either
	defer cancel()

	if id.cookie == nil {
		if _, err := a.verifyToken(id.text); err != nil {
			return deniedf("%v", err)
		}
	} else if a.config.Now().Unix() > id.cookie.End() {
		return deniedf("this sign-in has expired")
	}
	gone, err := a.revokedSinceAdmitted(ctx, id)
	switch {
	case err != nil:
		return web.Failure(err)
	case gone:
		return deniedf("this credential was revoked")
	case id.isImpersonated():
		return a.checkImpersonationHolds(ctx, id)
	}
	return nil
}

func (a *Auth) checkImpersonationHolds(ctx context.Context, id *identity) error {
	c, err := a.readCookie(id.text)
	if err != nil {
		return err
	}
	actor, err := a.completeImpersonation(ctx, c)
	if actor == nil && err == nil {
		return deniedf("this impersonation is no longer allowed")
	}
	return err
}

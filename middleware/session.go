package middleware

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/textproto"
	"strings"
	"time"

	"github.com/dsauth-go/dsauth/cookie"
	"github.com/dsauth-go/dsauth/internal/wire"
	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

const maxCookiesTried = 8

// CookieConfig describes the cookie, which is always HttpOnly and SameSite=Lax.
type CookieConfig struct {
	// Name is "ds_actor" by default, and Path "/". Without a Domain it goes to this host only.
	Name, Path, Domain string

	// Secure marks every cookie so. By default only those are that answer a request which came
	// over TLS or says "X-Forwarded-Proto: https".
	Secure bool

	// Encrypt hides the actor from the browser, and from Datasette.
	// Both forms are always read, so changing it signs no one out.
	Encrypt bool
}

func (c *CookieConfig) complete() error {
	c.Name, c.Path = cmp.Or(c.Name, cookie.Name), cmp.Or(c.Path, "/")
	host := strings.HasPrefix(c.Name, "__Host-")
	switch {
	case c.Path[0] != '/':
		return fmt.Errorf("the path %q must start with /", c.Path)
	case host && (c.Path != "/" || c.Domain != ""):
		return errors.New("browsers refuse a __Host- cookie that has a Path or a Domain")
	case host || strings.HasPrefix(c.Name, "__Secure-"):
		c.Secure = true
	}
	return c.cookie("", 0, false).Valid()
}

func (c *CookieConfig) cookie(value string, maxAge int, https bool) *http.Cookie {
	return &http.Cookie{ //nolint:gosec // Secure would keep the cookie from working on http://127.0.0.1
		Name: c.Name, Value: value, Path: c.Path, Domain: c.Domain, MaxAge: maxAge,
		Secure: c.Secure || https, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	}
}

// SignIn sets the cookie that makes the browser actor for ttl, from its next request on.
// Call it once the app has checked who the user is, from a handler behind [Auth.Authenticate],
// and before writing the response. On an error no cookie is set.
func (a *Auth) SignIn(w http.ResponseWriter, r *http.Request, actor permissions.Actor, ttl time.Duration) error {
	if err := checkNotStarted(r); err != nil {
		return err
	}
	if _, hasID := actor["id"]; hasID && actor.ID() == "" {
		return errors.New("cookie: the actor's id must be an integer, or a string that is not empty")
	}
	if ttl <= 0 {
		return fmt.Errorf("cookie: the lifetime must be above zero, not %v", ttl)
	}
	create := a.cookies.Create
	if a.config.Cookie.Encrypt {
		create = a.cookies.CreateEncrypted
	}
	value, err := create(actor, a.config.Now(), ttl)
	if err != nil {
		return err
	}
	seconds, _ := wire.Seconds(ttl) // create has checked it
	line := a.config.Cookie.cookie(value, int(seconds), web.IsHTTPS(r)).String()
	if len(line) > wire.MaxCookieSize {
		return fmt.Errorf("cookie: the actor needs %d bytes, past the limit of %d; keep an id in it, and look the rest up in Config.CompleteActor",
			len(line), wire.MaxCookieSize)
	}
	setCookie(w, line)
	a.emit(r, Event{Kind: EventSignIn, Actor: actor})
	return nil
}

func setCookie(w http.ResponseWriter, line string) {
	w.Header().Add("Set-Cookie", line)
	w.Header().Set("Cache-Control", "no-store")
}

// SignOut clears the cookie. With [Config.Revocations] it also revokes it, and so its copies.
// After an error the cookie is cleared all the same, but copies may still work.
func (a *Auth) SignOut(w http.ResponseWriter, r *http.Request) error {
	a.clearCookie(w, r)
	c, _, err := a.readCookie(r)
	if c.Actor == nil {
		return cmp.Or(err, checkNotStarted(r))
	}
	if a.config.Revocations != nil {
		err = a.config.Revocations.Revoke(r.Context(), c.Actor.ID(), c)
	}
	a.emit(r, Event{Kind: EventSignOut, Actor: c.Actor, Err: err})
	return cmp.Or(err, checkNotStarted(r))
}

// SignOutEverywhere is [Auth.SignOut], and then revokes every cookie and token of the request's actor.
// It needs [Config.Revocations], and refuses an actor that is a token or a tool.
// After a password change, call it and then [Auth.SignIn].
func (a *Auth) SignOutEverywhere(w http.ResponseWriter, r *http.Request) error {
	actor := Actor(r.Context())
	if err := cmp.Or(a.SignOut(w, r), a.maySignOutEverywhere(actor)); err != nil {
		return err
	}
	if err := a.config.Revocations.RevokeActor(r.Context(), actor.ID(), actor.ID()); err != nil {
		return err
	}
	a.emit(r, Event{Kind: EventRevoked, Actor: actor})
	return nil
}

func (a *Auth) maySignOutEverywhere(actor permissions.Actor) error {
	if a.config.Revocations == nil {
		return web.BadRequest("this app keeps no revocations, so it cannot sign out anywhere but here")
	}
	return a.requirePerson(actor, "sign out everywhere")
}

func (a *Auth) clearCookie(w http.ResponseWriter, r *http.Request) {
	setCookie(w, a.config.Cookie.cookie("", -1, web.IsHTTPS(r)).String())
}

var errTooManyCookies = fmt.Errorf("cookie: past the limit of %d tried per request", maxCookiesTried)

// readCookie returns the first valid cookie of our name, if there is one.
// It splits the header itself, because net/http drops every cookie when there are very many.
func (a *Auth) readCookie(r *http.Request) (c permissions.Credential, encrypted bool, err error) {
	tried := 0
	for _, line := range r.Header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			name, value, _ := strings.Cut(pair, "=")
			if textproto.TrimString(name) != a.config.Cookie.Name {
				continue
			}
			if tried++; tried > maxCookiesTried {
				a.emit(r, Event{Kind: EventRejected, Err: errTooManyCookies})
				return permissions.Credential{}, false, nil
			}
			if value = textproto.TrimString(value); len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
				value = value[1 : len(value)-1]
			}
			if c, err = a.verifyCookie(r, value); c.Actor != nil || err != nil {
				return c, wire.IsEncrypted(value), err
			}
		}
	}
	return permissions.Credential{}, false, nil
}

// verifyCookie returns no actor for a bad cookie, and an error only if it cannot tell.
func (a *Auth) verifyCookie(r *http.Request, value string) (permissions.Credential, error) {
	c, why := a.cookies.Verify(value, a.config.Now())
	if why == nil {
		gone, err := a.revoked(r.Context(), c)
		if err != nil {
			return permissions.Credential{}, web.Failure(err)
		}
		if !gone {
			return c, nil
		}
		why = errors.New("cookie: revoked")
	}
	a.emit(r, Event{Kind: EventRejected, Actor: c.Actor, Err: why})
	return permissions.Credential{}, nil
}

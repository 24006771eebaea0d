package middleware

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strings"
	"unicode"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
)

var validBasePath = regexp.MustCompile(`^(/[A-Za-z0-9._~-]+)*/?$`)

// cleanBasePath returns the path with a slash at each end.
func cleanBasePath(base string) (string, error) {
	trimmed := strings.TrimSuffix(base, "/")
	if !validBasePath.MatchString(base) || path.Clean(trimmed+"/x") != trimmed+"/x" {
		return "", fmt.Errorf("%q must be a plain path such as /app/", base)
	}
	return trimmed + "/", nil
}

func cleanLoginURL(login, base string) (string, error) {
	u, err := url.Parse(login)
	switch {
	case login == "", err == nil && u.Host != "" && (u.Scheme == "https" || u.Scheme == "http"):
		return login, nil
	case isLocal(login):
		return underBase(login, base), nil
	}
	return "", fmt.Errorf("%q must be a path such as /login, or an http(s) URL", login)
}

// underBase adds the base path to a local URL, unless it is there already.
func underBase(local, base string) string {
	if strings.HasPrefix(local, base) {
		return local
	}
	return base + local[1:]
}

// isLocal reports whether a browser would stay on this site. Browsers read "\" as "/" and drop tabs
// and line breaks, and http.Redirect resolves dot segments.
func isLocal(target string) bool {
	if !strings.HasPrefix(target, "/") || strings.HasPrefix(target, "//") ||
		strings.ContainsFunc(target, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }) {
		return false
	}
	_, err := url.Parse(target)
	return err == nil
}

// NextURL returns where to send a user who has signed in: the request's "next" value if that stays
// on this site, and else the base path.
func (a *Auth) NextURL(r *http.Request) string {
	if next := r.FormValue("next"); isLocal(next) {
		return underBase(next, a.config.BasePath)
	}
	return a.config.BasePath
}

// loginRedirect returns where to send a denied request so that its user can sign in, or "".
func (a *Auth) loginRedirect(r *http.Request) string {
	if a.config.LoginURL == "" || r.Method != http.MethodGet || Actor(r.Context()) != nil || !web.IsBrowser(r) {
		return ""
	}
	next := cmp.Or(r.RequestURI, r.URL.RequestURI()) // the first is from before any http.StripPrefix
	if !isLocal(next) {
		if next = r.URL.RequestURI(); !isLocal(next) {
			next = "/"
		}
	}
	next = underBase(next, a.config.BasePath)
	login, err := url.Parse(a.config.LoginURL)
	if nextPath, _, _ := strings.Cut(next, "?"); err != nil || login.Host == "" && login.EscapedPath() == nextPath {
		return "" // the login page itself is denied, and would loop
	}
	query := login.Query()
	query.Set("next", next)
	login.RawQuery = query.Encode()
	return login.String()
}

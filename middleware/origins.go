package middleware

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
	"github.com/dsauth-go/dsauth/permissions"
)

var errCrossOrigin = web.NewStatusError(http.StatusForbidden, "a write from another origin is refused", permissions.ErrNotAuthorized)

// checkOrigin is the CSRF protection.
func (a *Auth) checkOrigin(r *http.Request) error {
	if a.config.InsecureAllowCrossOrigin {
		return nil
	}
	judged := r
	if isWebSocketHandshake(r) && a.hasCookie(r) {
		// The handshake is a GET, but the page that opens the socket can then read and write as the user.
		judged = r.WithContext(r.Context())
		judged.Method = http.MethodPost
	}
	switch {
	case a.csrf.Check(judged) == nil:
		return nil
	case web.Bearer(r) != "" && len(r.Header["Cookie"]) == 0:
		return nil // a browser adds neither by itself
	case a.exemptRoutes.match(r):
		return nil
	}
	return errCrossOrigin
}

func isWebSocketHandshake(r *http.Request) bool {
	return slices.ContainsFunc(r.Header["Upgrade"], func(line string) bool {
		return strings.Contains(strings.ToLower(line), "websocket")
	})
}

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// trustOrigin adds origin as it is written, and as a browser would write it:
// in lower case and without the scheme's default port.
func (a *Auth) trustOrigin(origin string, logger *slog.Logger) error {
	if err := a.csrf.AddTrustedOrigin(origin); err != nil {
		return err
	}
	u, err := url.Parse(strings.ToLower(origin))
	if err != nil {
		return err
	}
	if strings.ContainsFunc(u.Host, func(r rune) bool { return r == '*' || r > unicode.MaxASCII }) || u.User != nil {
		logger.Warn("dsauth: an entry of Config.TrustedOrigins never matches; list each origin in full, with no * and no user, and in punycode",
			"origin", u.Scheme+"://"+u.Host)
		return nil
	}
	host := u.Host
	if port := u.Port(); port == "" || port == defaultPorts[u.Scheme] {
		host = strings.TrimSuffix(host, ":"+port)
	}
	return a.csrf.AddTrustedOrigin(u.Scheme + "://" + host)
}

// exemptRoutes are Config.InsecureCrossOriginRoutes. The bypass patterns of [http.CrossOriginProtection]
// would not do, since it is shown a WebSocket handshake under another method than its own.
type exemptRoutes struct{ mux http.ServeMux }

// exemptRoute tells a match from the redirects and the 404 that a ServeMux also answers with.
type exemptRoute struct{ http.Handler }

func (e *exemptRoutes) add(pattern string) (err error) {
	defer func() {
		if problem := recover(); problem != nil { // a ServeMux has no other way to report a bad pattern
			err = fmt.Errorf("%v", problem)
		}
	}()
	e.mux.Handle(pattern, exemptRoute{})
	return nil
}

func (e *exemptRoutes) match(r *http.Request) bool {
	handler, _ := e.mux.Handler(r)
	_, exempt := handler.(exemptRoute)
	return exempt
}

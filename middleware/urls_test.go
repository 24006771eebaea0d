package middleware_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dsauth-go/dsauth/middleware"
)

func TestNextLeadsBackUnderABasePath(t *testing.T) {
	s := newSite(t, middleware.Config{BasePath: "/admin/", LoginURL: "/login"})
	guard := s.RequireSignIn()(ok)
	for _, path := range []string{"/admin", "/admin?tab=1", "/admin/", "/admin/admin", "/%61dmin/users"} {
		for _, h := range []http.Handler{guard, s.Handler(guard)} {
			login := serve(h, request("GET "+path, browser)).Header().Get("Location")
			assert.Equal(t, "/admin/login?next="+url.QueryEscape(path), login)
			assert.Equal(t, path, s.NextURL(request("GET "+login)))
		}
	}
	stripped := serve(http.StripPrefix("/admin", guard), request("GET /admin", browser))
	assert.Equal(t, "/admin/login?next=%2Fadmin", stripped.Header().Get("Location"))

	// A proxy has taken the base path off these.
	for _, path := range []string{"/users", "/administrators", "/admin%2Fusers"} {
		assert.Equal(t, "/admin"+path, s.NextURL(request("GET /?next="+url.QueryEscape(path))))
	}
}

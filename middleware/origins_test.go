package middleware_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
)

const (
	upgrade = "Upgrade: WebSocket"
	sibling = "Origin: https://blog.example.com"
)

func TestWebSocketHandshakeWithOurCookieIsAWrite(t *testing.T) {
	s := newSite(t, middleware.Config{TrustedOrigins: []string{"https://trusted.example"}, Cookie: middleware.CookieConfig{Name: "mine"}})
	cookie := s.cookie(ann)
	for _, c := range []struct {
		headers []string
		want    int
	}{
		{[]string{upgrade, cookie, sibling}, 403},
		{[]string{upgrade, cookie, "Origin: null"}, 403},
		{[]string{upgrade, cookie, sibling, "Sec-Fetch-Site: same-site"}, 403},
		{[]string{"Upgrade: h2c", "Upgrade: other, websocket", "Cookie: a=b", cookie, sibling}, 403},
		{[]string{upgrade, cookie, "Origin: http://example.com"}, 200},
		{[]string{upgrade, cookie, "Origin: https://trusted.example"}, 200},
		{[]string{upgrade, cookie}, 200},
		{[]string{upgrade, "Cookie: not_mine=1", sibling}, 200},
		{[]string{upgrade, s.token("ann"), sibling}, 200},
		{[]string{cookie, sibling}, 200},
	} {
		assert.Equal(t, c.want, s.do("GET /open", c.headers...).Code, c.headers)
	}
}

func TestTrustedOriginMatchesAsABrowserWritesIt(t *testing.T) {
	for trusted, sent := range map[string]string{
		"https://a.example:443": "https://a.example", "http://a.example:80": "http://a.example", "HTTPS://A.Example": "https://a.example",
		"https://[::1]:443": "https://[::1]", "https://A.example:80": "https://a.example:80", "app://ID": "app://ID",
	} {
		s := newSite(t, middleware.Config{TrustedOrigins: []string{trusted}})
		assert.Equal(t, 200, s.do("POST /open", crossSite, "Origin: "+sent).Code, trusted)
		assert.Equal(t, 403, s.do("POST /open", crossSite, "Origin: "+sent+":8443").Code, trusted)
		assert.Empty(t, s.log.String())
	}
	s := newSite(t, middleware.Config{TrustedOrigins: []string{"https://a.example:80"}})
	assert.Equal(t, 403, s.do("POST /open", crossSite, "Origin: https://a.example").Code)
}

func TestTrustedOriginThatCannotMatchDrawsAWarning(t *testing.T) {
	for _, trusted := range []string{"https://*.example.com", "https://bücher.example", "https://ann:hunter2@blog.example.com"} {
		s := newSite(t, middleware.Config{TrustedOrigins: []string{trusted}})
		assert.Regexp(t, "level=WARN.*TrustedOrigins never matches", s.log.String())
		assert.NotContains(t, s.log.String(), "hunter2")
		assert.Equal(t, 403, s.do("POST /open", crossSite, sibling).Code)
	}
}

func TestOneRouteCanBeExemptFromTheOriginCheck(t *testing.T) {
	s := newSite(t, middleware.Config{InsecureCrossOriginRoutes: []string{"POST /callback", "GET /socket", "POST /hooks/"}})
	s.mux.Handle("/", ok)
	cookie := s.cookie(ann)
	for line, want := range map[string]int{
		"POST /callback": 200, "POST /hooks/a": 200, "GET /socket": 200,
		"PUT /callback": 403, "GET /callback": 403, "POST /callback/x": 403, "POST /socket": 403, "POST /-/logout": 403,
		"POST /hooks": 403, "POST /open/../callback": 403,
	} {
		assert.Equal(t, want, s.do(line, cookie, crossSite, upgrade).Code, line)
	}
	_, err := middleware.New(middleware.Config{Secret: testkit.Secret, InsecureCrossOriginRoutes: []string{"callback"}})
	assert.ErrorContains(t, err, "Config.InsecureCrossOriginRoutes")
}

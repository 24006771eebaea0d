package web_test

import (
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/dsauth-go/dsauth/middleware/internal/web"
)

func TestBrowserIsNotTakenForThoseItClaimsToBe(t *testing.T) {
	const webKit = " AppleWebKit/537.36 (KHTML, like Gecko) "
	for userAgent, want := range map[string][2]string{
		"Mozilla/5.0 (Windows NT 10.0; Win64; x64)" + webKit + "Chrome/130.0.0.0 Safari/537.36 Edg/130.0.0.0":        {"Edge", "Windows"},
		"Mozilla/5.0 (Linux; Android 10; K)" + webKit + "Chrome/130.0.0.0 Mobile Safari/537.36":                      {"Chrome", "Android"},
		"Mozilla/5.0 (iPhone; CPU iPhone OS 17_6 like Mac OS X)" + webKit + "FxiOS/130.0 Mobile/15E148 Safari/604.1": {"Firefox", "iOS"},
		"Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7)" + webKit + "Version/17.6 Safari/605.1.15":                  {"Safari", "macOS"},
		"Mozilla/5.0 (X11; Linux x86_64; rv:130.0) Gecko/20100101 Firefox/130.0":                                     {"Firefox", "Linux"},
		"Your account is locked; call this number":                                                                   {},
	} {
		r := httptest.NewRequest("GET", "/", nil)
		r.Header.Set("User-Agent", userAgent)
		browser, system := web.BrowserAndSystem(r)
		assert.Equal(t, want, [2]string{browser, system}, userAgent)
	}
}

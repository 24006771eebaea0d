package e2e

import (
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
	"github.com/dsauth-go/dsauth/middleware"
)

// startNginx puts a caching nginx, set up by the manual's recipe, in front of upstream. It returns nginx's URL.
func startNginx(t *testing.T, upstream string) string {
	program, err := exec.LookPath("nginx")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/nginx")
	}
	if err != nil {
		testkit.Missing(t, "nginx (Debian: nginx-light)")
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	address, folder := listener.Addr().String(), t.TempDir()

	location := strings.Replace(snippets(t, "docs/recipes.md", "nginx")[0], "http://127.0.0.1:8001", upstream, 1)
	write(t, filepath.Join(folder, "nginx.conf"), `
		daemon off;
		master_process off;
		pid nginx.pid;
		events {}
		http {
			access_log off;
			client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
			proxy_cache_path cache keys_zone=pages:1m;
			server {
				listen `+address+`;
				proxy_cache pages;
				`+location+`
			}
		}`)
	nginx := exec.Command(program, "-p", folder, "-c", "nginx.conf", "-e", "stderr")
	nginx.Stderr = os.Stderr
	require.NoError(t, nginx.Start())
	t.Cleanup(func() {
		_ = nginx.Process.Kill() // it may have failed to start
		_ = nginx.Wait()
	})
	soon(t, func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return "http://" + address
}

func TestNginxServesNoPrivatePageToAStranger(t *testing.T) {
	for _, caching := range []middleware.Caching{middleware.AlwaysPrivate, middleware.AlwaysNoStore} {
		auth, app, cookie := stackApp(t, caching)
		page := startNginx(t, listen(t, auth.Handler(app))) + "/page"
		own := fetch(t, "GET", page, http.Header{"Cookie": {cookie}})
		assert.Equal(t, "the page of ann", own.body)
		assert.Contains(t, own.header.Get("Cache-Control"), string(caching))
		assert.Equal(t, 403, fetch(t, "GET", page, http.Header{}).status)
	}
}

// This shows that the nginx of the test above does cache, when a handler is allowed to ask for it.
func TestNginxCachesWhatAHandlerAsksForWithoutTheSetting(t *testing.T) {
	auth, app, cookie := stackApp(t, "")
	base := listen(t, auth.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Del("Vary") // as a compressor that sets the header does
		app.ServeHTTP(w, r)
	})))
	page := startNginx(t, base) + "/page"
	fetch(t, "GET", page, http.Header{"Cookie": {cookie}})
	soon(t, func() bool { return fetch(t, "GET", page, http.Header{}).body == "the page of ann" })
}

func TestOriginsAreCheckedBehindNginx(t *testing.T) {
	auth, app, cookie := stackApp(t, middleware.AlwaysPrivate)
	base := startNginx(t, listen(t, auth.Handler(app)))
	assertSocketChecksOrigins(t, base, cookie)
	assert.Equal(t, 200, fetch(t, "POST", base+"/page", http.Header{"Cookie": {cookie}, "Origin": {base}}).status)
	assert.Equal(t, 403, fetch(t, "POST", base+"/page", http.Header{"Cookie": {cookie}, "Origin": {siblingOrigin}}).status)
}

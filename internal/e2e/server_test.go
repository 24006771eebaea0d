package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/dsauth-go/dsauth/internal/testkit"
)

const repository = "../.."

// bin holds example_server and dsauth.
var bin string

func TestMain(m *testing.M) {
	var err error
	if bin, err = os.MkdirTemp("", "dsauth-e2e"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(bin)
	if out, err := exec.Command("go", "-C", repository, "build", "-o", bin, "./example_server", "./cmd/dsauth").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, out))
	}
	m.Run()
}

// A server is a running program that prints a root link.
type server struct {
	*exec.Cmd
	url, rootLink string
	log           testkit.Log
}

func startServer(t *testing.T, flags ...string) *server {
	c := exec.Command(filepath.Join(bin, "example_server"), append([]string{"--root", "--port", "0"}, flags...)...)
	c.Env = append(os.Environ(), "DATASETTE_SECRET=")
	return startProgram(t, c)
}

func startProgram(t *testing.T, c *exec.Cmd) *server {
	s := &server{Cmd: c}
	out, in, err := os.Pipe()
	require.NoError(t, err)
	s.Stdout, s.Stderr = in, in
	require.NoError(t, s.Start())
	require.NoError(t, in.Close()) // the program has its own copy, so out ends when the program does
	t.Cleanup(func() {
		_ = s.Process.Kill() // the test may have stopped it
		_ = s.Wait()
		_ = out.Close()
	})
	link := regexp.MustCompile(`(http://\S+/)-/auth-token\S+`)
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if match := link.FindStringSubmatch(lines.Text()); match != nil {
			s.rootLink, s.url = match[0], match[1]
			go func() { _, _ = io.Copy(&s.log, out) }()
			return s
		}
		fmt.Fprintln(&s.log, lines.Text())
	}
	t.Fatalf("no root link in:\n%s", &s.log)
	return nil
}

func status(t *testing.T, method, url, token string) int {
	r, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	require.NoError(t, err)
	if token != "" {
		r.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := http.DefaultClient.Do(r)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	return response.StatusCode
}

func run(t *testing.T, c *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	c.Stderr = &stderr
	out, err := c.Output()
	require.NoError(t, err, "%v\n%s%s", c, out, &stderr)
	return strings.TrimSpace(string(out))
}

func dsauth(t *testing.T, args ...string) string {
	return run(t, exec.Command(filepath.Join(bin, "dsauth"), args...))
}

func soon(t *testing.T, done func() bool) {
	t.Helper()
	require.Eventually(t, done, 30*time.Second, 10*time.Millisecond)
}

func TestSignals(t *testing.T) {
	path := filepath.Join(t.TempDir(), "c.yaml")
	require.NoError(t, os.WriteFile(path, []byte("allow: false"), 0o600))
	s := startServer(t, "--config", path)
	assert.Contains(t, s.log.String(), "random secret")

	for _, c := range []struct {
		text, logged string
		want         int
	}{{"allow: [", "old rules stay", 403}, {"allow: true", "rules reloaded", 200}} {
		require.NoError(t, os.WriteFile(path, []byte(c.text), 0o600))
		require.NoError(t, s.Process.Signal(syscall.SIGHUP))
		soon(t, func() bool { return strings.Contains(s.log.String(), c.logged) })
		assert.Equal(t, c.want, status(t, "GET", s.url+"data/docs/reports", ""))
	}
	require.NoError(t, s.Process.Signal(syscall.SIGTERM))
	assert.NoError(t, s.Wait())
}

func TestCommandAndServerShareASecretAndAStore(t *testing.T) {
	const old = "the secret of last year"
	store := filepath.Join(t.TempDir(), "auth.db")
	flags := []string{"--secret", testkit.Secret, "--old-secret", "an even older secret", "--old-secret", old, "--store", store, "--default-deny"}
	s := startServer(t, flags...)
	token := dsauth(t, "create-token", "ann", "--secret", old)
	assert.Equal(t, 403, status(t, "GET", s.url+"data/docs/documents", token))
	assert.Equal(t, 403, status(t, "GET", s.url+"board/", token))

	dsauth(t, "user", "grant", "ann", "--cap-id", "c", "--op", "read", "--path", "{...}", "--store", store)
	soon(t, func() bool { return status(t, "GET", s.url+"board/", token) == 200 })
	dsauth(t, "revoke", token, "--secret", old, "--store", store)
	soon(t, func() bool { return status(t, "GET", s.url+"board/", token) == 401 })
	assert.Equal(t, 401, status(t, "GET", startServer(t, flags...).url+"board/", token), "it holds across a restart")

	assert.Equal(t, 403, status(t, "GET", s.rootLink+"0", ""))
	for _, secret := range []string{testkit.Secret, old, token, s.rootLink[len(s.rootLink)-64:]} {
		assert.NotContains(t, s.log.String(), secret)
	}
}

func TestSignInPageIsAbsentOffLoopback(t *testing.T) {
	assert.Equal(t, 200, status(t, "GET", startServer(t).url+"login", ""))
	assert.Equal(t, 404, status(t, "GET", startServer(t, "--host", "0.0.0.0").url+"login", ""))
}

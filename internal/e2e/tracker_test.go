package e2e

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// startTracker runs the tracker on a new database, and returns its URL.
func startTracker(t *testing.T) string {
	folder := t.TempDir()
	run(t, exec.Command("go", "-C", repository, "build", "-o", folder, "./example_server/tracker"))
	c := exec.Command(filepath.Join(folder, "tracker"), "--port", "0")
	c.Env = append(os.Environ(), "DATASETTE_SECRET=", "TMPDIR="+folder)
	out, err := c.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, c.Start())
	t.Cleanup(func() {
		_ = c.Process.Kill()
		_ = c.Wait()
	})
	line, err := bufio.NewReader(out).ReadString('\n')
	require.NoError(t, err)
	require.Contains(t, line, "Serving http://127.0.0.1:")
	return strings.Fields(line)[1]
}

// signInToTracker fills in the login page, which must be open.
func (b browser) signInToTracker(id string) int {
	b.t.Helper()
	require.Equal(b.t, "/login", eval[string](b, "location.pathname"))
	return b.load(fill("[name=user]", id), fill("[name=password]", "demo"), click("#sign-in"))
}

func (b browser) logOut() {
	b.follow(`a[href$="logout"]`)
	b.follow("#logout")
}

func TestTrackerInABrowser(t *testing.T) {
	tracker, b := startTracker(t), newBrowser(t)
	b.open(tracker)
	b.look("tracker-login")
	require.Equal(t, 200, b.signInToTracker("ann"))
	assert.Equal(t, "44999", b.text("#total"))
	b.load(fill("[name=q]", "project 49\r"))
	b.follow("[rel=next]")
	assert.Contains(t, b.text(".pager"), "Page 2 of 20")
	b.do(click("#workspaces summary"))
	b.look("tracker-home")

	b.open(tracker + "w/acme?q=pay")
	b.do(click("#new-project summary"), click("#add-to-team summary"))
	b.look("tracker-workspace")
	b.follow("#members")
	b.look("tracker-members")
	b.load(fill("#invite-form [name=role]", "guest"), click("#invite"))
	invitation := b.text("#link")

	b.open(tracker + "projects/1")
	b.load(fill("[name=title]", "<b>Bold</b> titles"), click("#create-issue"))
	assert.Contains(t, b.text("#issues"), "<b>Bold</b> titles")
	b.do(click("#share summary"), click("#new-token summary"), click("#delete summary"))
	b.look("tracker-project")
	b.load(fill("#new-token input", "Status page"), click("#new-token button"))
	b.look("tracker-token")
	assert.Equal(t, 200, status(t, "GET", tracker+"api/projects/1", b.text("#token")))
	assert.Equal(t, 403, status(t, "GET", tracker+"api/projects/2", b.text("#token")))

	b.open(tracker + "projects/3")
	b.load(click("#share summary"), fill("#share [name=kind]", "the t"), fill("#share [name=name]", "design"), click("#share button"))
	b.look("tracker-shared")
	for name, path := range map[string]string{"tokens": "-/create-token", "sessions": "-/sessions", "delete-workspace": "w/acme/delete"} {
		assert.Equal(t, 200, b.open(tracker+path))
		b.look("tracker-" + name)
	}
	b.open(tracker + "account/delete")
	b.look("tracker-delete-account")
	assert.Equal(t, 400, b.follow("#confirm"))
	b.look("tracker-last-owner")
	b.logOut()

	b.signInToTracker("sam")
	b.follow(`a[href="/support"]`)
	b.follow(`a[href$="impersonate"]`)
	b.load(fill("[name=id]", "di\r"))
	assert.Equal(t, "2", b.text("#total"), "di's team has been given a second project")
	b.follow(`a[href="/projects/2"]`)
	b.look("tracker-impersonating")
	assert.Equal(t, 403, b.open(tracker+"projects/1"))
	b.look("tracker-denied")
	b.follow(".impersonation button")
	b.open(tracker + "support")
	assert.Contains(t, b.text("#trail"), "denied view-project")
	b.look("tracker-support")
	b.logOut()

	b.open(invitation)
	b.signInToTracker("ed")
	b.look("tracker-invitation")
	assert.Equal(t, 200, b.follow("#accept"))
	assert.Equal(t, "acme", b.text("h1"))
}

package e2e

import (
	"archive/zip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestReleasedExamplePassesItsOwnTestsOnThisLibrary(t *testing.T) {
	released, err := zip.OpenReader("testdata/released-example.zip")
	require.NoError(t, err)
	defer released.Close()
	app := t.TempDir()
	require.NoError(t, os.CopyFS(app, released))

	// The app gets the library's own versions of other modules, so that nothing has to be fetched.
	// Its path lies below the library's, because its tests import internal/testkit.
	library, err := filepath.Abs(repository)
	require.NoError(t, err)
	for _, name := range []string{"go.mod", "go.sum"} {
		write(t, filepath.Join(app, name), read(t, filepath.Join(library, name)))
	}
	run(t, exec.Command("go", "-C", app, "mod", "edit",
		"-module", module+"/released", "-require", module+"@v0.0.0", "-replace", module+"="+library))

	results := run(t, exec.Command("go", "-C", app, "test", "-v", "."))
	assert.Contains(t, results, "--- PASS")
	assert.NotContains(t, results, "--- SKIP")
}

package middleware_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMiddlewareLinksNoRuleAndNoStore(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	const module = "github.com/dsauth-go/dsauth/"
	linked := strings.Fields(string(out))
	require.Contains(t, linked, module+"permissions")

	for _, unwanted := range []string{module + "permissions/", module + "internal/ledger", "database/sql", "yaml", "cobra"} {
		for _, path := range linked {
			assert.NotContains(t, path, unwanted)
		}
	}
}

package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each snippet of the tutorial starts with a comment that names its file.
func TestTutorialQuotesTheTrackersSource(t *testing.T) {
	words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	tutorial, err := os.ReadFile("../../docs/tutorial.md")
	require.NoError(t, err)
	snippets := regexp.MustCompile("(?s)```(?:go|yaml|html)\n([^\n]*)\n(.*?)```").FindAllStringSubmatch(string(tutorial), -1)
	require.Greater(t, len(snippets), 15)
	for _, snippet := range snippets {
		file, code := strings.Trim(snippet[1], "/#<!-> "), snippet[2]
		source, err := os.ReadFile(file)
		require.NoError(t, err)
		assert.True(t, strings.Contains(words(string(source)), words(code)), "%s does not have:\n%s", file, code)
	}
}

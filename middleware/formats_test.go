package middleware_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/dsauth-go/dsauth/middleware"
	"github.com/dsauth-go/dsauth/permissions"
)

// A witness remembers the last credential that it was asked about.
type witness struct {
	middleware.Revocations
	last permissions.Credential
}

func (w *witness) Revoked(_ context.Context, c permissions.Credential) (bool, error) {
	w.last = c
	return false, nil
}

// Users hold credentials like these, and stores hold their ids. Add to the list, and never change it.
func TestWrittenCredentialsKeepTheirMeaning(t *testing.T) {
	var seen witness
	s := newSite(t, middleware.Config{Revocations: &seen})
	var ids []string
	for _, header := range []string{
		"Cookie: ds_actor=eyJhIjp7ImlkIjoiYW5uIn0sImRzaWQiOiJHTmRiaENQekFBQUJoMzdCRklpLSIsImUiOiJCeElmaG8ifQ.Xaq8yqRMMvoQd344-LMcVcRgVKs",
		"Cookie: ds_actor=MTc5Nzc0MTMxOHxqbHd2Tm1lLXU2MTYxamVYdTdMRGpQQk8xSldJWnhwUnpJVnppSERDbkJpUU9nLXpiVGZkdEMwdHlOVjIzaWRaTHhuRGdNdkV1ZHdDRVBLM0psb0VjclZMQ1RpbFRNdlpFQVk3SXpBPXxFu1_mWhfyD3bJWLeTZW5ZEXTM34EmqF3vgOaxtZ7IbA==",
		"Authorization: Bearer dstok_eyJfciI6eyJhIjpbInZ0Il19LCJhIjoiYW5uIiwiZCI6MzYwMCwiZHNpZCI6IkdOZGJoQ1B6QUFEYTdhbW81MEs2IiwidCI6MTc5MDAwMDAwMH0.GkZfIcFtQeMtQQ_VHTx2O5uzsgQ",
	} {
		assert.Equal(t, "ann", s.who(header).ID())
		assert.True(t, seen.last.Issued.Equal(s.clock.Now()))
		assert.True(t, seen.last.Expires.Equal(s.clock.Now().Add(time.Hour)))
		ids = append(ids, seen.last.ID)
	}
	s.who(s.asDatasette("actor", map[string]any{"a": ann}))
	assert.Equal(t, []string{"GNdbhCPzAAABh37BFIi-", "GNdbhCPzAADwFTma8KTP", "GNdbhCPzAADa7amo50K6", "prAIFFX3camuL0T9PeJyMAPp"}, append(ids, seen.last.ID))
}

function check_octave(sample)
%CHECK_OCTAVE Exercise the class sysmat on the sample matrix.
load(sample, 'A', 'm', 'x');
near = @(a, b) isequal(size(a), size(b)) && norm(a(:) - b(:)) < 1e-5 * norm(b(:));
F = sysmat(A);
assert(isequal(size(F), size(A)) && isequal(size(F'), size(A')) && size(F, 2) == 1024);
assert(near(F * [x(:), 2 * x(:)], A * [x(:), 2 * x(:)]) && near(F' * m(:), A' * m(:)));
assert(near(m(:)' * F, m(:)' * A) && near(sum(F), full(sum(A))) && near(sum(F, 2), full(sum(A, 2))));
assert(isa(F * single(x(:)), 'single'));
assert(numel(F) == numel(A) && length(F) == length(A) && ndims(F) == 2 && ~isempty(F) && nnz(F) == nnz(A));
assert(near(F(24, :), A(24, :)) && issparse(F(24, :)) && near(F(:, [5 end]), A(:, [5 end])));
assert(near(F(20:30, A(24, :) > 0), A(20:30, A(24, :) > 0)) && near(sum(F'), full(sum(A'))));
assert(near(0.5 * F' * m(:), 0.5 * A' * m(:)) && near(-F / 4 * x(:), -A / 4 * x(:)));
assert(near(F' * F * x(:), A' * A * x(:)) && near((2 * F' * F)' * x(:), 2 * A' * A * x(:)));
assert(sum(sysmat([1 2 3])) == 6 && isequal(F.image_size, 1024));
holed = m(:);
holed(24) = NaN;
assert(isequal(isnan(F' * holed), isnan(A' * holed)));
lastwarn('');
solve(F, m, 'iterations', 1, 'center', 3);
assert(~isempty(strfind(lastwarn(), '--center has no effect')));

expected = ones(1024, 1);
for i = 1:5
    expected = expected .* (A' * (m(:) ./ max(A * expected, realmin))) ./ sum(A)';
end
assert(near(solve(F, m, 'iterations', 5), expected));
G = sysmat([sample ':A'], 'image', [32 32]);
assert(near(solve(G, m, 'iterations', 5, 'start', ones(32)), reshape(expected, 32, 32)));
store(G, 'sample.smx');
assert(near(sysmat('sample.smx') * x(:), m(:)));

H = sysmat('geometry', 'parallel', 'image', [6 4], 'angles', [0 90], 'bins', 6);
picture = reshape(1:24, 4, 6);
assert(near(H * reshape(picture', [], 1), [sum(picture, 1), 0, flipud(sum(picture, 2))', 0]'));
assert(isequal(size(solve(H, ones(6, 2))), [6 4]));

for attempt = {@() F * ones(3, 1), 'sizes'; @() solve(F, m, 'subset', 2), 'did you mean --subsets'}'
    message = '';
    try
        attempt{1}();
    catch failure
        message = failure.message;
    end
    assert(~isempty(strfind(message, attempt{2})));
end
G = sysmat('geometry', 'parallel', 'image', 12, 'views', 8, 'bins', 13);
W = sparse(G);
X = rand(144, 19);
assert(norm(G * X - W * X, 1) < 1e-5 * norm(W * X, 1) && nnz(G) == nnz(W));
H = 2 * G';
assert(isequal(G([9 3 9], 5:end), W([9 3 9], 5:end)) && isequal(H(7, [50 2]), 2 * W([50 2], 7)'));
f = as_function(G);
assert(isequal(f([], 'size'), size(W)) && isequal(f(f(X, 'notransp'), 'transp'), G' * (G * X)));
weights = rand(104, 1);
for D = {diag(weights), spdiags(weights, 0, 104, 104), sparse([1 3], [60 7], [2 -1], 3, 104)}
    assert(issparse(D{1} * G) && near(D{1} * G, D{1} * W) && near(G' * D{1}', W' * D{1}'));
end
assert(issparse(G * speye(144)) && near(G * speye(144), W) && ~issparse(G * sparse(X(:, 1))));
% AIR Tools' row-action methods transpose what is numeric, and take its columns.
assert(isnumeric(G));
T = G';
assert(near(sum(T(:, 1:50) .* T(:, 1:50), 1), sum(W(1:50, :) .^ 2, 2)') && isequal(T(:, 7), W(7, :)'));
saved = saveobj(H);
save('-v7', 'saved.mat', 'saved');
again = load('saved.mat');
assert(isequal(sparse(sysmat.loadobj(again.saved)), 2 * W'));
disp('all is well');
end
